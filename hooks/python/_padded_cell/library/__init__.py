"""Python's library as a cell has it: `open`, `import`, and what the lists of names leave."""
