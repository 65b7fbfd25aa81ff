"""From sensor readings to what a predictive controller needs: state, forecast, and trust."""
