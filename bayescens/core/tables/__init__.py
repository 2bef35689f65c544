"""Reading files, cleaning columns, and writing imputations back."""
