//! The next-generation kernel `F N`, whose dominant eigenvalue is the net reproductive rate.

use super::bounds::NEGLIGIBLE;
use super::operator::{Operator, Resolvent, occupied};
use super::skyline::{Profile, Skyline};
use super::{Fundamental, PROOF_OF_VALUE, perron_pair, with_fundamental};
use crate::error::Result;
use crate::projection::{Direction, Projection};
use crate::simd::{InstructionSet, sums};
use std::cell::OnceCell;
use std::rc::Rc;

pub fn net_reproductive_rate(survival: &Projection, reproduction: &Projection) -> Result<f64> {
    let offspring = reproduction.product(Direction::Right, &vec![1.0; reproduction.size]);
    let (newborns, total) = (occupied(&offspring), sums::total(reproduction.set, &offspring));
    if !newborns.contains(&1.0) {
        return Ok(0.0);
    }
    // Where all parents have the same kind of offspring this is the eigenvector, and one solve proves it.
    let seeded = |(count, is_born): (&f64, &f64)| (count / total).max(is_born * 1e30 * NEGLIGIBLE);
    let start =
        if total.is_normal() { offspring.iter().zip(&newborns).map(seeded).collect() } else { newborns.clone() };
    with_fundamental(survival, Some(&newborns), |lives| {
        let generation = Generation { lives, reproduction, profile: OnceCell::new() };
        Ok(perron_pair(&generation, start.clone(), PROOF_OF_VALUE)?.value)
    })
}

struct Generation<'a> {
    lives: &'a Fundamental<'a>,
    reproduction: &'a Projection,
    profile: OnceCell<Rc<Profile>>,
}

impl Generation<'_> {
    /// `P + F / divisor`, whose growth rate is below one exactly if the divisor exceeds the net reproductive rate.
    fn with_fewer_births(&self, divisor: f64) -> Projection {
        self.lives.survival.plus(&self.reproduction.thinned(&vec![1.0 / divisor; self.size()]))
    }
}

impl Operator for Generation<'_> {
    fn set(&self) -> InstructionSet {
        self.reproduction.set
    }

    fn size(&self) -> usize {
        self.reproduction.size
    }

    fn apply(&self, x: &[f64], image: &mut [f64]) -> Result<()> {
        image.copy_from_slice(&self.reproduction.product(Direction::Right, &self.lives.times(Direction::Right, x)?));
        Ok(())
    }

    fn nanoseconds(&self) -> f64 {
        self.lives.nanoseconds() + self.reproduction.nanoseconds()
    }

    fn profile(&self) -> &Rc<Profile> {
        self.profile.get_or_init(|| Rc::new(Profile::new(&self.lives.survival.plus(self.reproduction))))
    }

    /// With s the shift, `(s − F N)⁻¹ = (I + F (I − P − F / s)⁻¹ / s) / s`.
    fn resolvent(&self, shift: f64) -> Result<Option<impl Resolvent>> {
        let factors = Skyline::assemble(&self.with_fewer_births(shift), self.profile())?.factorise(1.0);
        Ok(factors.map(|factors| {
            move |x: &mut [f64]| {
                let mut visits = x.to_vec();
                let multiple = factors.solve(Direction::Right, &mut visits);
                let total = sums::total(self.set(), &visits);
                sums::divide(self.set(), &mut visits, total);
                let (births, multiple) = (self.reproduction.product(Direction::Right, &visits), multiple / total);
                x.iter_mut().zip(births).for_each(|(x, births)| *x = *x * multiple + births / shift);
                multiple * shift
            }
        }))
    }
}
