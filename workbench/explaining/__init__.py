"""Shows how one number came about."""
