//! Crowding by size: `sum_above()`, `sum_below()` and `sum_over()`. Each gives a sum over the cells of one state, the
//! neighbours, for each size now in the kernel's own, the focal size. R/engine-crowding.R has the same rules, for
//! calls that are left to R.

mod mistakes;
mod pairs;

pub(super) use mistakes::warn_of_repeats;

use super::lower::{Frame, Lowering, Setting};
use super::value::{Extent, Lowered, Numbers, Stop, Value, unsupported};
use super::{Compiler, Source};
use crate::data::{Content, Data, Vector};
use crate::error::Problem;
use crate::field::Shape;
use crate::graph::{Action, Needs, NodeId};
use crate::layout::{Coordinate, Layout, Trait};
use crate::ops::{Ranking, Side};
use crate::syntax::{Call, Expr, Name, match_arguments};
use rustc_hash::FxHashSet;

pub(super) const FUNCTIONS: [&str; 3] = ["sum_above", "sum_below", "sum_over"];

/// Which of them a function is, if it is ipmrs's own.
pub(super) fn function_name<'c>(function: &Data, call: &'c Call) -> Option<&'c str> {
    let is_own = function.as_function()?.package.as_deref() == Some("ipmrs");
    call.name().filter(|name| is_own && FUNCTIONS.contains(name))
}

/// The trait in a name such as `z_other`, which is the neighbours' size whatever the model calls that.
pub(super) fn other_trait<'n>(layout: &Layout, name: &'n str) -> Option<&'n str> {
    let mut traits = layout.traits.iter().flat_map(Trait::coordinates);
    name.strip_suffix("_other").filter(|own| *own == "z" || traits.any(|known| &**known.name == *own))
}

/// What a value reads cell by cell, and not through a sum.
#[derive(Default)]
struct Cells {
    has_population: bool,
    /// The states whose counts it reads, where that is known, and the meshes with their states.
    counted: Vec<usize>,
    meshes: Vec<(usize, Name)>,
}

impl Compiler<'_> {
    /// Whether a call is one of these, as far as the model's own functions tell.
    pub(super) fn is_crowding(&self, kernel: usize, call: &Call) -> bool {
        let data = &self.model.kernels[self.layout.kernels[kernel].definition].data;
        let is_users = |name: &str| {
            let found = [data.get(name), self.model.shared.get(name)];
            found.into_iter().flatten().any(|own| own.as_function().is_some() && function_name(own, call).is_none())
        };
        call.name().is_some_and(|name| FUNCTIONS.contains(&name) && !is_users(name))
    }
}

impl Source {
    /// Whether `test` holds for a name that `expr` reads, itself or through rates, outside the calls that are `passed`.
    pub(super) fn reads(
        &self,
        expr: &Expr,
        passed: &impl Fn(&Call) -> bool,
        test: &mut impl FnMut(&Name) -> bool,
    ) -> bool {
        let (mut waiting, mut seen) = (vec![expr], FxHashSet::default());
        while let Some(expr) = waiting.pop() {
            match expr {
                Expr::Symbol(name) => match self.rate(name) {
                    Some(rate) => waiting.extend(seen.insert(name).then_some(rate)),
                    None if test(name) => return true,
                    None => {}
                },
                Expr::Call(call) if !passed(call) => waiting.extend(call.operands().iter().map(|own| &own.value)),
                _ => {}
            }
        }
        false
    }
}

impl<'m> Lowering<'_, 'm> {
    /// `None` for any other function.
    pub(super) fn crowding(&mut self, function: &Data, call: &Call, frame: Option<&Frame>) -> Option<Lowered> {
        let name = function_name(function, call)?;
        let formals: &[&str] = if name == "sum_over" { &["x"] } else { &["x", "own", "by"] };
        let sums = match match_arguments(formals, &call.arguments).as_deref() {
            _ if !self.pair_values.is_empty() => unsupported(format!("`{name}()` reads the neighbours of another sum")),
            Some(&[Some(x)]) => self.sum_over(x, frame),
            Some(&[Some(x), own, by]) => self.ranked_sums(name, x, [own, by], frame),
            _ => unsupported(format!("the arguments of `{name}()` are for R to match")),
        };
        Some(sums.map(Value::Numbers))
    }

    /// Keeps the state of a value that is a population vector, be it the model's own or held.
    pub(super) fn note_population(&mut self, name: &str, value: &Value) {
        if let Value::Numbers(Numbers { node, extent: Extent::Length(_), .. }) = value
            && name.ends_with("_t")
            // A companion's data have a prefix.
            && let Some(state) = name.rsplit(' ').next().and_then(|own| self.compiler.population_trait(own))
            && self.source.position(name).is_none()
        {
            self.compiler.populations.insert(*node, state);
        }
    }

    fn ranked_sums(
        &mut self,
        name: &str,
        x: &Expr,
        [own, by]: [Option<&Expr>; 2],
        frame: Option<&Frame>,
    ) -> Lowered<Numbers> {
        let half = Expr::number(0.5);
        let values = self.lower_all([x, own.unwrap_or(&half)], frame)?;
        let (x, own, by) = (&values[0], &values[1], self.named_traits(by, frame)?);
        let share = self.compiler.graph.facts(own.node).known;
        if own.extent.size()? != (1, 1) || share.is_some_and(|share| !(0.0..=1.0).contains(&share)) {
            let hint = "It is the share of its own cell that crowds an individual, and is 0.5 unless it is given.";
            return Err(self.bad_sum(name, "with an `own` that is not one number from 0 to 1", hint));
        }
        let cells = self.cells_read(x.node);
        let states = cells.counted.iter().chain(cells.meshes.iter().map(|(state, _)| state));
        let neighbours = self.neighbours(name, &[x], states.copied().collect())?;
        let focal = if self.setting == Setting::Kernel { self.focal(name)? } else { neighbours };
        let other = self.ranked_trait(name, neighbours, &by, &cells)?;
        let own_trait = self.ranked_trait(name, focal, &by, &cells)?;
        let side = if name == "sum_above" { Side::Above } else { Side::Below };
        let ranking = Ranking::new(side, &other.mesh.points, other.values, own_trait.values);
        let node = self.compiler.graph.add(Action::RankedSums(ranking.into()), vec![x.node, own.node]);
        let extent = if self.setting == Setting::Kernel { Extent::Grid(self.grid) } else { x.extent };
        Ok(Numbers::new(node, extent))
    }

    fn named_traits(&mut self, by: Option<&Expr>, frame: Option<&Frame>) -> Lowered<Vec<Name>> {
        match by.map(|by| self.lower(by, frame)).transpose()? {
            None | Some(Value::Null) => Ok(Vec::new()),
            Some(Value::Text(name)) => Ok(vec![name]),
            Some(Value::Object(data, _)) => match &*data.content {
                Content::Texts(names) => Ok(names.clone()),
                _ => unsupported("`by` is not the name of a trait"),
            },
            _ => unsupported("`by` is not the name of a trait"),
        }
    }

    /// The trait by which a state's cells are larger or smaller.
    fn ranked_trait(&self, name: &str, state: &'m Trait, by: &[Name], cells: &Cells) -> Lowered<Coordinate<'m>> {
        let traits: Vec<Coordinate> = state.coordinates().collect();
        let is_read = |own: &&Coordinate| cells.meshes.iter().any(|(_, read)| read == own.name);
        let is_known = |name: &Name| {
            self.compiler.layout.traits.iter().flat_map(Trait::coordinates).any(|known| known.name == name)
        };
        let is_inherited =
            |own: &Coordinate| self.compiler.model.inheritance.iter().any(|all| all.traits.contains(own.name));
        let others: Vec<&Coordinate> = traits.iter().filter(|own| !is_inherited(own)).collect();
        let fitting: Vec<&Coordinate> = match by {
            _ if !by.iter().all(is_known) => Vec::new(),
            _ if traits.len() == 1 => vec![&traits[0]],
            [] if others.len() == 1 => others,
            // Size comes first by custom, but only a sum that reads it alone shows that the custom was kept.
            [] => traits.iter().filter(is_read).filter(|_| is_read(&&traits[0])).collect(),
            _ => traits.iter().filter(|own| by.contains(own.name)).collect(),
        };
        let [only] = fitting[..] else {
            let fault = format!("without saying by which trait the cells of `{}` are compared", state.name);
            return Err(self.bad_sum(name, &fault, &format!("Name one, as in `by = \"{}\"`.", traits[0].name)));
        };
        Ok(*only)
    }

    fn focal(&self, name: &str) -> Lowered<&'m Trait> {
        let layout = self.compiler.layout;
        let state = &layout.traits[layout.kernels[self.kernel].start_trait];
        if state.mesh.is_none() {
            let fault = format!("but starts from `{}`, which has no size to compare", state.name);
            return Err(self.bad_sum(name, &fault, "Use `sum()`, with any weight as a vital rate."));
        }
        Ok(state)
    }

    /// The state that these vectors run over. It is among the `named` ones, or else is told by its length.
    fn neighbours(&self, name: &str, vectors: &[&Numbers], mut named: Vec<usize>) -> Lowered<&'m Trait> {
        let traits = &self.compiler.layout.traits;
        let lengths = vectors.iter().map(|own| Ok(own.extent.size()?.1)).collect::<Lowered<Vec<usize>>>()?;
        let fits =
            |state: &usize| traits[*state].mesh.is_some() && lengths.iter().all(|&n| n == traits[*state].cells());
        if named.is_empty() {
            named.extend((0..traits.len()).filter(fits));
        }
        let meshes = |state: usize| traits[state].coordinates().map(|own| own.values).collect::<Vec<&Vector>>();
        let is_one_mesh = named.iter().all(|state| fits(state) && meshes(*state) == meshes(named[0]));
        if vectors.is_empty() || named.is_empty() || !is_one_mesh {
            let hint = "Name a population vector, such as `n_z_t`, and give each mesh a call of its own.";
            return Err(self.bad_sum(name, "on something that does not run over the cells of one mesh", hint));
        }
        let is_of_now =
            |own: &&Numbers| matches!(self.compiler.graph.facts(own.node).shape, Some(Shape::Source | Shape::Scalar));
        if !vectors.iter().all(is_of_now) {
            return Err(self.reads_next_size(name));
        }
        Ok(&traits[named[0]])
    }

    fn cells_read(&self, node: NodeId) -> Cells {
        let (graph, layout) = (&self.compiler.graph, self.compiler.layout);
        let (mut cells, mut waiting, mut seen) = (Cells::default(), vec![node], FxHashSet::default());
        while let Some(id) = waiting.pop() {
            let counted = self.compiler.populations.get(&id);
            cells.counted.extend(counted);
            cells.has_population |= counted.is_some();
            match &graph.node(id).action {
                Action::Population(range) => cells.has_population |= range.len() > 1,
                Action::Apply(_) | Action::External { .. } | Action::Recycle(..) => {
                    waiting.extend(graph.node(id).operands.iter().filter(|&&operand| seen.insert(operand)));
                }
                &Action::Table(table) if graph.needs(id).any(Needs::MESH) => {
                    let is_it = |own: &Coordinate| own.values.as_ptr() == graph.table(table).values().as_ptr();
                    for (state, known) in layout.traits.iter().enumerate() {
                        cells.meshes.extend(known.coordinates().filter(is_it).map(|own| (state, own.name.clone())));
                    }
                }
                _ => {}
            }
        }
        cells
    }

    fn reads_next_size(&self, name: &str) -> Stop {
        let hint = "Sums for each next size are not built. Move what reads the next size out of the call.";
        self.bad_sum(name, "on something that varies with the next size", hint)
    }

    fn bad_sum(&self, name: &str, fault: &str, hint: &str) -> Stop {
        let message = format!("{} calls `{name}()` {fault}.", self.place());
        Problem::new("bad_crowding", message).hint(hint).in_term(&self.term()).into()
    }
}
