"""What is stored or sent: models and codecs."""
