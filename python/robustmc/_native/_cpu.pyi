avx2: int
