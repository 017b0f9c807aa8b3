"""From a clip's fingerprints to candidates: alignment and confidence."""
