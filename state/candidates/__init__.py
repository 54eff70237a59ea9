"""Each sensor's predictors among all others, and groups that hold them together. See docs/reorganize.md."""
