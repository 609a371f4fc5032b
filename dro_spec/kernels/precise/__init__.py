"""Linear and mixed-integer programs whose answers are confirmed by arithmetic, whatever their scaling."""
