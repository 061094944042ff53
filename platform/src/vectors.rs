//! Vector instructions, chosen when the program runs, so that one binary suits every host.

use std::sync::LazyLock;

use wide::u8x16;

/// Set to any value, it keeps the program to the instructions that it was compiled for.
const PORTABLE: &str = "SPILLJOIN_PORTABLE";

/// The vector instructions that the running code may use.
#[derive(Clone, Copy, Debug)]
pub struct Vectors {
    /// True only if the processor has them, which the `unsafe` blocks below rely on.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    avx2: bool,
}

static BEST: LazyLock<Vectors> = LazyLock::new(|| {
    #[cfg(target_arch = "x86_64")]
    let avx2 = is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("lzcnt")
        && is_x86_feature_detected!("popcnt");
    #[cfg(not(target_arch = "x86_64"))]
    let avx2 = false;
    Vectors { avx2: avx2 && std::env::var_os(PORTABLE).is_none() }
});

#[allow(unsafe_code)]
impl Vectors {
    /// Those that every processor of the target has.
    pub const PORTABLE: Vectors = Vectors { avx2: false };

    /// The best that this processor has.
    #[inline]
    pub fn best() -> Self {
        *BEST
    }

    /// Runs `work`, compiled for these instructions as far as it is inlined. So mark it, and what it
    /// calls in its loops, `#[inline(always)]`.
    #[inline(always)]
    pub fn run<R>(self, work: impl FnOnce(Vectors) -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
            fn with_avx2<R>(work: impl FnOnce(Vectors) -> R) -> R {
                work(Vectors { avx2: true })
            }
            // SAFETY: `avx2` is set only after all five features were detected.
            return unsafe { with_avx2(work) };
        }
        work(Self::PORTABLE)
    }

    /// How many bytes two blocks have in common at their start.
    #[inline(always)]
    pub fn common_prefix(self, a: &[u8; 32], b: &[u8; 32]) -> usize {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            use std::arch::x86_64::*;
            // SAFETY: `avx2` is set only after AVX2 was detected, and each load covers just its block.
            let equal = unsafe {
                let [a, b] = [_mm256_loadu_si256(a.as_ptr().cast()), _mm256_loadu_si256(b.as_ptr().cast())];
                _mm256_movemask_epi8(_mm256_cmpeq_epi8(a, b))
            };
            return equal.trailing_ones() as usize;
        }
        let half = |at: usize| {
            u8x16::from(a.as_chunks().0[at]).simd_eq(u8x16::from(b.as_chunks().0[at])).to_bitmask()
        };
        (half(0) | half(1) << 16).trailing_ones() as usize
    }

    /// One bit for each of 64 bytes, set where the byte is `byte`.
    #[inline(always)]
    pub fn positions(self, block: &[u8; 64], byte: u8) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            use std::arch::x86_64::*;
            // SAFETY: `avx2` is set only after AVX2 was detected, and the two loads cover just `block`.
            return unsafe {
                let halves = block.as_ptr().cast::<__m256i>();
                let wanted = _mm256_set1_epi8(byte as i8);
                let low = _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_loadu_si256(halves), wanted));
                let high = _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_loadu_si256(halves.add(1)), wanted));
                u64::from(low as u32) | u64::from(high as u32) << 32
            };
        }
        let lanes = block.as_chunks::<16>().0.iter().enumerate();
        lanes.fold(0, |mask, (lane, bytes)| {
            mask | u64::from(u8x16::from(*bytes).simd_eq(u8x16::splat(byte)).to_bitmask()) << (16 * lane)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_choices_measure_a_common_prefix_of_every_length() {
        for vectors in [Vectors::PORTABLE, Vectors::best()] {
            for length in 0..=32 {
                let other = std::array::from_fn(|at| if at == length { b'b' } else { b'a' });
                assert_eq!(vectors.run(|vectors| vectors.common_prefix(&[b'a'; 32], &other)), length);
            }
        }
    }

    #[test]
    fn both_choices_find_a_byte_at_every_position() {
        for vectors in [Vectors::PORTABLE, Vectors::best()] {
            for at in 0..64 {
                let mut block = [b'a'; 64];
                block[at] = 0xff;
                block[63 - at / 2] = 0xff;
                assert_eq!(
                    vectors.run(|vectors| vectors.positions(&block, 0xff)),
                    1 << at | 1 << (63 - at / 2)
                );
            }
        }
    }
}
