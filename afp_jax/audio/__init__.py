"""Sound: files and arrays to samples, samples to spectrograms, distortions, and synthetic audio."""
