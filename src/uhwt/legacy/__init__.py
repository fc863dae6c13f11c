"""What serves only the files and pickles of earlier releases. No other package knows their layout."""
