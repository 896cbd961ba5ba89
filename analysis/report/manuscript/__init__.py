"""A draft of a paper, made from a report's blocks: what goes into it, its checklist, and the Word file."""
