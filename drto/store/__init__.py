"""SQL: runs, samples, events, case versions, leases; migrations; bundles; indicators."""
