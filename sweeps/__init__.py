"""From a sweep file to a plan, to batches, to a store."""
