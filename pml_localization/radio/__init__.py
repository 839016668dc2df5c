"""From the samples of one burst to the paths that it came along."""
