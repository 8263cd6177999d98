"""Signed orders and bundles: the gateway's side, and the operator's."""
