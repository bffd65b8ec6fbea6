"""The part of `emc-lab trex` that needs Python: TRex's client, and MLRsearch."""
