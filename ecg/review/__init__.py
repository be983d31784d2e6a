"""A doctor's review: the cards to look at, the edits made, and what they teach about later beats."""
