"""What each kind of result file stores, and how it is written."""
