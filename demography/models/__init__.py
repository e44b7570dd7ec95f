"""Population models. Start with `matrix.py`: every structured model is a `MatrixModel`, IPMs included."""
