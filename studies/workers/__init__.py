"""Many runs: in processes or on a cluster, and stored."""
