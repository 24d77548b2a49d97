"""The sampling methods, each a `SamplerState`. JWZ is Jayaram, Woodruff and Zhou (2022)."""
