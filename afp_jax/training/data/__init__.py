"""From recordings to batches: folders and prepared data sets, the held-out split, crops, and the loader."""
