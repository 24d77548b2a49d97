"""The sampling methods. Each is an immutable `SamplerState` that takes batches of updates."""
