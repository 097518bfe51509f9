"""One video with many viewers, who download each segment once and copy it to each other."""
