"""A trial of each paper's claims, named after its first author. docs/papers.md has the verdicts."""
