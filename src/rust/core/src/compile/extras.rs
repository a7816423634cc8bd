//! Expressions outside the kernels: what a simulation adds and records, the environment's own expressions, and the
//! terms of a fit to counts. One that the engine cannot compute whole is left whole to R.

use super::expand::Expansion;
use super::lower::{Lowering, Setting};
use super::names::ModelNames;
use super::value::{Extent, Lowered, Numbers, Value, unsupported};
use super::{Compiler, FORMULA, Source, widths};
use crate::data::{Bindings, Content, Data};
use crate::field::Shape;
use crate::graph::{Action, Needs, NodeId};
use crate::layout::{Level, SubKernel};
use crate::model::{Observed, Simulated};
use crate::ops::{Binary, Op};
use crate::plan::{Reading, SimulationPlan};
use crate::syntax::{Expr, Name};

/// What stands for a reading in a record. `None` if only R can give it.
type StandIn = (Name, Option<Numbers>);

impl<'m> Compiler<'m> {
    pub(super) fn simulation(&mut self, simulated: &'m Simulated) -> SimulationPlan {
        let kernels_calls = self.calls.len();
        let extra_names = ModelNames::for_extras(self.model, self.layout);
        let names = simulated.recorded_names.iter().filter(|name| extra_names.get(name).is_none());
        let mut end = self.layout.size();
        let (readings, stand_ins): (Vec<_>, Vec<_>) = names.filter_map(|name| self.reading(name, &mut end)).unzip();
        let own_names = std::mem::replace(&mut self.names, extra_names);
        let extra = |(expr, length): &(Expr, Option<usize>)| match length {
            Some(length) => {
                let (node, own) = self.extra(expr, &[], &simulated.data)?;
                [1, *length].contains(&own).then_some((node, *length))
            }
            None => self.extra(expr, &stand_ins, &simulated.data),
        };
        let extras = simulated.extras.iter().map(extra).collect();
        self.names = own_names;
        let plan = SimulationPlan { extras, readings, draws: self.draws(simulated) };
        if plan.draws.is_none() {
            // R evaluates those expressions whole, so it is never asked for the calls in them.
            self.calls.truncate(kernels_calls);
        }
        self.trace_simulation(&plan);
        plan
    }

    pub(super) fn observed(&mut self, observed: &'m Observed) -> Vec<Option<NodeId>> {
        let kernels_calls = self.calls.len();
        let own_names = std::mem::replace(&mut self.names, ModelNames::for_extras(self.model, self.layout));
        let term = |expr: &Expr| {
            let (node, _) = self.extra(expr, &[], &observed.data)?;
            (!self.graph.needs(node).any(Needs::VARYING)).then_some(node)
        };
        let nodes = observed.terms.iter().map(term).collect();
        self.names = own_names;
        self.calls.truncate(kernels_calls);
        nodes
    }

    fn extra(&mut self, expr: &Expr, stand_ins: &[StandIn], data: &'m Bindings) -> Option<(NodeId, usize)> {
        let mut source = Source { rates: vec![(FORMULA.into(), expr.clone())], watches: Vec::new() };
        let mut delegated = Vec::new();
        for (name, numbers) in stand_ins.iter().filter(|(name, _)| expr.any_symbol(&mut |used| used == name)) {
            // No function is called, so the lowering takes the value that it already holds for this call.
            let Expr::Call(call) = Expr::call_to(Expr::Null, Vec::new()) else { unreachable!("it is a call") };
            delegated.push((call.clone(), name.clone(), numbers.clone()?));
            source.rates.push((name.clone(), Expr::Call(call)));
        }
        let mut lowering = Lowering::outside(self, &source, data, Setting::Extra);
        lowering.delegated = delegated;
        let value = lowering.rate(0);
        let numbers = self.whole(value)?;
        Some((numbers.node, numbers.extent.length().ok().filter(|&length| length > 0)?))
    }

    /// `None` for a name that is not a reading. Its values, if it has nodes, are placed at `end`.
    fn reading(&mut self, name: &Name, end: &mut usize) -> Option<(Reading, StandIn)> {
        let holders = self.holders(name)?;
        let mut first = None;
        let mut node_of = |holders: &Vec<(usize, Name)>| {
            let values: Vec<_> = holders.iter().map(|(kernel, own)| self.in_kernel(*kernel, own)).collect();
            let (node, length, logical) = values[0].filter(|_| values.iter().all(|value| *value == values[0]))?;
            (*first.get_or_insert((length, logical)) == (length, logical)).then_some(node)
        };
        let nodes: Option<Vec<NodeId>> = holders.iter().map(&mut node_of).collect();
        let (length, logical) = first.unwrap_or_default();
        let numbers = nodes.is_some().then(|| {
            *end += length;
            let node = self.graph.add(Action::Population(*end - length..*end), Vec::new());
            Numbers::new(node, Extent::of_length(length)).logical(logical)
        });
        let reading = Reading { name: name.clone(), holders, nodes: nodes.map(|nodes| (nodes, length)) };
        Some((reading, (name.clone(), numbers)))
    }

    /// For each parameter set, the sub-kernels in which a name, such as `s`, `s_yr` or `P:s`, is a rate or data.
    /// `None` if it is in none, or is plain data on which they agree.
    fn holders(&self, written: &Name) -> Option<Vec<Vec<(usize, Name)>>> {
        let (model, layout) = (self.model, self.layout);
        let (owner, name) =
            written.split_once(':').map_or((None, written.clone()), |(owner, name)| (Some(owner), name.into()));
        let (mut is_plain, mut first) = (owner.is_none(), None);
        let own_name = |kernel: &SubKernel| {
            let names = [&kernel.name, &model.outline.kernels[kernel.definition].name];
            owner.is_none_or(|owner| names.iter().any(|name| &***name == owner)).then_some(())?;
            let expansion = Expansion::new(model, &self.names, kernel);
            let Expr::Symbol(own) = expansion.symbol(&name) else { return None };
            let is_rate = expansion.rate_names.contains(&own);
            let data = model.kernels[kernel.definition].data.get(&own);
            let is_indexed = own != name && self.is_shared(&own);
            (is_rate || data.is_some() || is_indexed).then_some(())?;
            is_plain &= !is_rate && own == name && data.is_some_and(|data| are_alike(first.get_or_insert(data), data));
            Some(own)
        };
        let names: Vec<Option<Name>> = layout.written_kernels().iter().map(own_name).collect();
        let among = |kernels: Vec<usize>| -> Vec<_> {
            kernels.into_iter().filter_map(|kernel| Some((kernel, names.get(kernel)?.clone()?))).collect()
        };
        let all = among((0..names.len()).collect());
        let of_level =
            |level: &Level| Some(among(level.kernels())).filter(|own| !own.is_empty()).unwrap_or_else(|| all.clone());
        (!all.is_empty() && !is_plain).then(|| layout.levels.iter().map(of_level).collect())
    }

    /// The node of a name in a sub-kernel, its length along its one axis, and whether it is logical.
    fn in_kernel(&mut self, kernel: usize, name: &Name) -> Option<(NodeId, usize, bool)> {
        let warnings = self.warnings.len();
        let (mut source, has_cell_width) = self.rewritten(kernel).ok()?;
        widths::integrate(self, kernel, &mut source, has_cell_width).ok()?;
        let value = Lowering::new(self, kernel, &source).variable(name);
        self.warnings.truncate(warnings);
        let numbers = self.whole(value).filter(|numbers| numbers.names.is_none())?;
        let length = match (numbers.extent, self.graph.facts(numbers.node).shape?) {
            (_, Shape::Cell) => return None,
            (Extent::Grid((rows, _)), Shape::Target) => rows,
            (extent, _) => extent.size().ok()?.1,
        };
        Some((numbers.node, length, numbers.logical))
    }

    /// R sees the constants if it draws the environment, and every parameter if it evaluates an extra.
    fn trace_simulation(&mut self, plan: &SimulationPlan) {
        let (trace, graph) = (self.trace.get_mut(), &self.graph);
        let has_r_extra = plan.extras.contains(&None);
        let shared = (has_r_extra || plan.draws.is_none()).then_some(&self.model.shared);
        let own = self.model.kernels.iter().map(|kernel| &*kernel.data).filter(|_| has_r_extra);
        let seen = shared.into_iter().chain(own).flat_map(Bindings::values);
        trace.given_to_r.extend(seen.filter(|data| !data.blocks().is_empty()).cloned());
        // A known test leaves out a branch, and so its draws. Were the test free, a seed would give other numbers.
        let nodes = || (0..graph.count()).map(|node| graph.node(NodeId(node)));
        if nodes().any(|node| matches!(node.action, Action::Draw { .. })) {
            let tests = nodes().filter_map(|node| match node.action {
                Action::Apply(Op::Select | Op::Binary(Binary::And | Binary::Or)) => Some(node.operands[0]),
                _ => None,
            });
            trace.inspected.extend(tests.filter(|&test| graph.needs(test) == Needs::FREE));
        }
    }

    /// A node for each slot, unless any needs R.
    fn draws(&mut self, simulated: &'m Simulated) -> Option<Vec<NodeId>> {
        let rates = std::iter::once((FORMULA.into(), Expr::Null)).chain(simulated.environment.iter().cloned());
        let source = Source { rates: rates.collect(), watches: Vec::new() };
        let slots: Vec<_> = self.slots.iter().map(|slot| (slot.path.clone(), slot.positions.len())).collect();
        static NO_DATA: Bindings = Bindings::with_hasher(rustc_hash::FxBuildHasher);
        let mut lowering = Lowering::outside(self, &source, &NO_DATA, Setting::Environment);
        let values: Vec<Lowered> = slots.iter().map(|(path, _)| lowering.drawn_here(path)).collect();
        let node = |(value, (_, length)): (Lowered, &(Vec<Name>, usize))| {
            self.whole(value).filter(|numbers| numbers.extent == Extent::of_length(*length)).map(|numbers| numbers.node)
        };
        values.into_iter().zip(&slots).map(node).collect()
    }

    /// Numbers of which no part needs R.
    fn whole(&self, value: Lowered) -> Option<Numbers> {
        let Ok(Value::Numbers(numbers)) = value else { return None };
        let needs_r = |node: &NodeId| matches!(self.graph.node(*node).action, Action::External { .. });
        (!self.graph.below([numbers.node]).iter().any(needs_r)).then_some(numbers)
    }
}

/// Whether two kernels' data are the same, and stay so when parameters are set.
fn are_alike(a: &Data, b: &Data) -> bool {
    let is_equal = match (&*a.content, &*b.content) {
        (Content::Numbers { values: a, .. }, Content::Numbers { values: b, .. }) => a == b,
        _ => false,
    };
    (a.handle == b.handle || is_equal) && a.blocks() == b.blocks()
}

impl Lowering<'_, '_> {
    /// A value of the environment, from the expression that draws it.
    pub(super) fn drawn_here(&mut self, path: &[Name]) -> Lowered {
        let Some(position) = self.source.position(&path[0]) else { return unsupported("it is not drawn") };
        let whole = self.rate(position)?;
        path[1..].iter().try_fold(whole, |list, name| self.item_named(list, name))
    }
}
