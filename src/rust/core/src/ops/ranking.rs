//! Sums over the cells that are larger or smaller than each of some sizes, in one pass.

use super::Operand;

/// Sizes that differ by less than this share of a cell are the same.
const TIE: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    Above,
    Below,
    /// Only the cells of the same size count.
    Neither,
}

/// How the cells of one state stand to some focal sizes.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Ranking {
    side: Side,
    /// The state's cells, the distinct sizes among them, and how many cells in a row have the same size.
    cells: usize,
    sizes: usize,
    stride: usize,
    /// For each focal size, how many of the state's are smaller, and whether the next is the same.
    places: Vec<(u32, bool)>,
}

impl Ranking {
    /// `points` are the distinct sizes, rising, and `values` has the size in each cell of the state.
    pub fn new(side: Side, points: &[f64], values: &[f64], focal: &[f64]) -> Self {
        let tolerance = TIE * (points[1] - points[0]);
        let place = |size: &f64| {
            let smaller = points.partition_point(|point| *point < size - tolerance);
            (smaller as u32, points.get(smaller).is_some_and(|point| *point <= size + tolerance))
        };
        let stride = values.iter().position(|value| *value != values[0]).unwrap_or(1);
        Self { side, cells: values.len(), sizes: points.len(), stride, places: focal.iter().map(place).collect() }
    }

    /// For each focal size, the sum of `x` on the chosen side, and `own` times its sum at that size.
    pub fn sums(&self, x: Operand, own: f64) -> Vec<f64> {
        let totals = self.totals(x);
        let mut beyond = vec![0.0; self.sizes + 1];
        let mut sum = 0.0;
        let mut add = |(slot, total): (&mut f64, &f64)| {
            sum += total;
            *slot = sum;
        };
        match self.side {
            Side::Above => beyond.iter_mut().zip(&totals).rev().for_each(&mut add),
            Side::Below => beyond[1..].iter_mut().zip(&totals).for_each(&mut add),
            Side::Neither => {}
        }
        let at = |&(smaller, is_tie): &(u32, bool)| {
            beyond[self.edge(smaller, is_tie)] + if is_tie { own * totals[smaller as usize] } else { 0.0 }
        };
        self.places.iter().map(at).collect()
    }

    /// The derivatives of `weights` times the sums, by `x` and by `own`.
    pub fn pull(&self, x: Operand, own: f64, weights: &[f64]) -> (Vec<f64>, f64) {
        let (totals, mut by_own) = (self.totals(x), 0.0);
        let (mut by_edge, mut by_total) = (vec![0.0; self.sizes + 1], vec![0.0; self.sizes]);
        for (&(smaller, is_tie), weight) in self.places.iter().zip(weights) {
            by_edge[self.edge(smaller, is_tie)] += weight;
            if is_tie {
                by_total[smaller as usize] += own * weight;
                by_own += weight * totals[smaller as usize];
            }
        }
        let mut sum = 0.0;
        let mut add = |(slot, weight): (&mut f64, &f64)| {
            sum += weight;
            *slot += sum;
        };
        match self.side {
            Side::Above => by_total.iter_mut().zip(&by_edge).for_each(&mut add),
            Side::Below => by_total.iter_mut().zip(&by_edge[1..]).rev().for_each(&mut add),
            Side::Neither => {}
        }
        let once = by_total.iter().flat_map(|&value| std::iter::repeat_n(value, self.stride));
        (once.cycle().take(self.cells).collect(), by_own)
    }

    /// The edge between two of the state's sizes at which a focal size's sum begins.
    fn edge(&self, smaller: u32, is_tie: bool) -> usize {
        smaller as usize + usize::from(is_tie && self.side == Side::Above)
    }

    /// The sum of `x` at each of the state's sizes.
    fn totals(&self, x: Operand) -> Vec<f64> {
        let values = match x {
            Operand::Same(value) => return vec![value * (self.cells / self.sizes) as f64; self.sizes],
            Operand::Each(values) if self.cells == self.sizes => return values[..self.cells].to_vec(),
            Operand::Each(values) => &values[..self.cells],
        };
        let mut totals = vec![0.0; self.sizes];
        for round in values.chunks(self.stride * self.sizes) {
            totals.iter_mut().zip(round.chunks(self.stride)).for_each(|(total, run)| *total += run.iter().sum::<f64>());
        }
        totals
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_and_their_derivatives_are_those_of_the_matrix() {
        let (points, focal) = ([1.0, 2.0, 3.0], [0.5, 1.0, 2.5, 3.0, 4.0]);
        let values: Vec<f64> = (0..12).map(|cell| points[cell / 2 % 3]).collect();
        let x: Vec<f64> = (1..=12).map(|cell| f64::from(cell * cell)).collect();
        let weights = [1.0, -2.0, 4.0, 8.0, 16.0];
        for side in [Side::Above, Side::Below, Side::Neither] {
            let entry = |i: usize, j: usize| match side {
                _ if values[j] == focal[i] => 0.25,
                Side::Above => f64::from(values[j] > focal[i]),
                Side::Below => f64::from(values[j] < focal[i]),
                Side::Neither => 0.0,
            };
            let ranking = Ranking::new(side, &points, &values, &focal);
            let sums: Vec<f64> = (0..5).map(|i| (0..12).map(|j| entry(i, j) * x[j]).sum()).collect();
            let by_x: Vec<f64> = (0..12).map(|j| (0..5).map(|i| entry(i, j) * weights[i]).sum()).collect();
            assert_eq!(ranking.sums(Operand::Each(&x), 0.25), sums);
            assert_eq!(ranking.pull(Operand::Each(&x), 0.25, &weights).0, by_x);
        }
    }
}
