"""Population models. Nothing here imports another subpackage."""
