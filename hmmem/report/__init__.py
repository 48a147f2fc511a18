"""The credit report: one self-contained HTML page, and the files beside it."""
