"""One job a module. Each has ``run(quick)``, which yields its rows of the table."""
