"""A trial of each paper's claims, named after its first author. docs/figures.md has the verdicts."""
