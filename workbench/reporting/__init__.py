"""Pages: a method, a run or a diff as HTML."""
