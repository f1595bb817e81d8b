"""The problem itself: scenario, channels, physics, designs and results. No solver lives here."""
