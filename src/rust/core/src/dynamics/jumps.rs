//! The inputs of a step that can make it jump. A derivative along one run misses what a parameter does by moving a
//! threshold, or by changing how often a threshold is passed.

use crate::field::Shape;
use crate::graph::{Action, Needs, NodeId};
use crate::ops::{Binary, MAX_OPERANDS, Op};
use crate::plan::Plan;
use crate::stats::Family;

#[derive(Debug, Default)]
pub struct Jumps {
    /// The positions of the parameter table that are read by any comparison or rounding, or that R sees.
    pub compared: Vec<usize>,
    /// Those that are read by one that also reads chance, and that may make a kernel jump.
    pub by_chance: Vec<usize>,
    /// The slots of the environment that such a one reads.
    pub slots: Vec<usize>,
    /// Whether the population moves a threshold of size, or passes a threshold by chance.
    pub follows_population: bool,
}

impl Jumps {
    pub fn new(plan: &Plan, is_stochastic: bool) -> Self {
        let graph = &plan.graph;
        let used = graph.below(plan.kernels.iter().flat_map(|kernel| kernel.roots()));
        let switches: Vec<NodeId> = used.iter().filter_map(|&id| stepping_node(plan, id)).collect();
        let is_read = |id: &NodeId| matches!(graph.node(*id).action, Action::External { .. });
        let is_compared = plan.fixed_parameters(switches.iter().copied().chain(used.iter().copied().filter(is_read)));
        let compared = (0..is_compared.len()).filter(|&position| is_compared[position]).collect();
        let mut jumps = Self { compared, ..Self::default() };
        for &switch in switches.iter().filter(|&&id| plan.rebuilds && graph.needs(id).any(Needs::VARYING)) {
            if !is_continuous(plan, &used, switch) {
                jumps.add(plan, switch, is_stochastic);
            }
        }
        jumps
    }

    fn add(&mut self, plan: &Plan, switch: NodeId, is_stochastic: bool) {
        let (graph, facts) = (&plan.graph, plan.graph.facts(switch));
        let below = graph.below([switch]);
        let actions = || below.iter().map(|&id| &graph.node(id).action);
        let reads_population = facts.needs.any(Needs::POPULATION);
        self.follows_population |= reads_population && (is_stochastic || facts.shape != Some(Shape::Scalar));
        let is_drawn = facts.needs.any(Needs::IMPURE | Needs::R_EACH_STEP)
            || actions().any(|action| matches!(action, Action::Environment(_)));
        if !is_stochastic || !(is_drawn || reads_population) {
            return;
        }
        let length = graph.parameters().table_length();
        for action in actions() {
            match action {
                Action::Parameter(_, positions) => self.by_chance.extend(positions.clone().filter(|&own| own < length)),
                Action::Environment(own) => {
                    self.slots.extend(plan.slots.iter().position(|slot| slot.positions.contains(&own.start)));
                }
                _ => {}
            }
        }
    }
}

/// The node itself if it is a step function, and the index if it picks an element.
fn stepping_node(plan: &Plan, id: NodeId) -> Option<NodeId> {
    let node = plan.graph.node(id);
    match node.action {
        Action::Apply(Op::Binary(Binary::Equal | Binary::NotEqual)) => None,
        Action::Apply(op @ (Op::Unary(_) | Op::Binary(_))) => op.can_jump().then_some(id),
        Action::Apply(Op::Density { family: Family::Uniform, .. }) => Some(id),
        Action::Pick(_) => Some(node.operands[1]),
        _ => None,
    }
}

/// Whether a comparison makes no difference where its two sides are equal, as in `ifelse(x > k, x - k, 0)`. A term
/// whose value is not known then is taken to pass a difference on.
fn is_continuous(plan: &Plan, used: &[NodeId], switch: NodeId) -> bool {
    crate::interrupt::check();
    let graph = &plan.graph;
    let (Action::Apply(Op::Binary(op)), sides) = (&graph.node(switch).action, &graph.node(switch).operands) else {
        return false;
    };
    let level = sides.iter().find_map(|&side| graph.facts(side).known).unwrap_or(1.0);
    // Each node's value where the comparison is false and where it is true, and whether those may differ.
    let mut found = vec![([f64::NAN; 2], false); graph.count()];
    for &id in used {
        let operands = &graph.node(id).operands;
        let value = |truth: usize| match (graph.facts(id).known, &graph.node(id).action) {
            _ if id == switch => truth as f64,
            _ if sides.contains(&id) => level,
            (Some(known), _) => known,
            (_, Action::Apply(op)) => {
                let mut values = [0.0; MAX_OPERANDS];
                values.iter_mut().zip(operands).for_each(|(value, own)| *value = found[own.0].0[truth]);
                op.scalar(&values[..operands.len()])
            }
            _ => f64::NAN,
        };
        let values = [0, 1].map(value);
        found[id.0] = (values, id == switch || (values[0] != values[1] && operands.iter().any(|own| found[own.0].1)));
    }
    op.is_comparison() && !plan.kernels.iter().any(|kernel| found[kernel.root.0].1)
}
