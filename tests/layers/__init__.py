"""The rules for which module and which crate may use which."""
