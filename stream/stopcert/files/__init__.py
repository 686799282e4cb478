"""Reads users' files, and gives the verdict on them.

formats/ opens any file as a Table, and columns/ finds and reads its ids, codes and times. coding.py, population.py and
review.py make a sample, a list or a review of those. verdict.py folds a review, behind the checks of guards/.
"""
