"""What labels say of time. Series, tables, targets and the command line all read times here."""
