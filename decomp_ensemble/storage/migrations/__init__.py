"""All that is known of earlier formats. The rest of the package sees only the present one.

Values here are literal on purpose: they are what earlier releases used, and must not follow today's defaults.
"""
