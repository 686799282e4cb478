"""What travels on the topics: models and codecs."""
