"""How much air ammonia-based aeration can save."""
