"""Lua's standard library and operators on generated arguments, for Ochre and Redis to answer."""
