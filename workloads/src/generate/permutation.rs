//! A shuffle of any size that needs no memory: a Feistel network, repeated until it lands in range.

use spilljoin_frames::hash::Remix;

/// Where `index` goes in the shuffle of `0..size` that `seed` chooses.
pub(super) fn shuffled(mut index: u64, size: u64, seed: u64) -> u64 {
    let half = size.next_power_of_two().ilog2().div_ceil(2).max(1);
    let mask = (1 << half) - 1;
    loop {
        let round = |(left, right): (u64, u64), number| {
            (right, left ^ Remix::partition(number).apply(right ^ seed.rotate_left(32)) >> 32 & mask)
        };
        let (left, right) = (0..4).fold((index >> half, index & mask), round);
        index = left << half | right;
        if index < size {
            return index;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_comes_once_and_the_seed_changes_the_order() {
        for size in [1, 2, 7, 64, 1000] {
            let mut all: Vec<_> = (0..size).map(|index| shuffled(index, size, 1)).collect();
            all.sort_unstable();
            assert!(all.into_iter().eq(0..size));
        }
        assert!((0..1000).filter(|&index| shuffled(index, 1000, 1) == shuffled(index, 1000, 2)).count() < 10);
    }
}
