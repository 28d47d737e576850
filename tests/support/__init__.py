"""Data and slow references that several test modules share."""
