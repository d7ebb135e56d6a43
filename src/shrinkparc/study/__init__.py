"""What a study is: its settings, its scans, and whether they can run."""
