"""The compiler: from the text of a spec to a plan. No numpy and no data."""
