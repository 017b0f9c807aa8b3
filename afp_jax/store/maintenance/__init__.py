"""What keeps an index compact and whole: compaction, cleanup, backup, repair, and the swap after a reindex."""
