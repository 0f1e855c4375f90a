"""Result files, figures, tables and TensorBoard."""
