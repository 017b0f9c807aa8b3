"""Compares the hash table with FAISS, Annoy and LSH on a large index."""
