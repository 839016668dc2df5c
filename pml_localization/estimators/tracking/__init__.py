"""`pseudo_ml_tracking`: a search that forgets no place proposes poses, and drift-aware tracks follow them."""
