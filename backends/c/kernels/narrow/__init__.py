"""The narrow kernel, which runs every layer on cores with registers of 8 or 16 bits.

Such a core shifts one bit at a time, and each 32-bit addition takes it several instructions. So
this kernel finds rows by testing single bits, joins terms by doubling, and keeps each sum in the
narrowest type that the table's bounds allow.
"""
