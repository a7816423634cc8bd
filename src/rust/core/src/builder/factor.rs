//! Writes an evaluated kernel as a sum of terms `diag(target) · core · diag(source)`.

use super::Builder;
use crate::data::Vector;
use crate::field::{Field, Shape};
use crate::graph::{Action, NodeId};
use crate::kernel::{CellProgram, Core, Instruction, Kernel, Term};
use crate::ops::{Binary, Op};
use crate::simd::sums;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::sync::Arc;

/// A product of sums is multiplied out while it has no more terms than this.
const MAX_TERMS: usize = 16;

/// A plain sum may have more, since quadrature makes a term for each node.
const MAX_SUMMANDS: usize = 512;

/// Beyond this many, a product's factors stay in its core. It bounds the work on shared nodes.
const MAX_DEPTH: usize = 18;

/// How a node enters a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Times,
    Over,
    /// One where the node is true, and zero where it is false.
    When,
    Unless,
}

impl Role {
    #[inline(always)]
    pub(super) fn enter(self, product: f64, value: f64) -> f64 {
        match self {
            Self::Times => product * value,
            Self::Over => product / value,
            Self::When => product * Binary::NotEqual.scalar(value, 0.0),
            Self::Unless => product * Binary::Equal.scalar(value, 0.0),
        }
    }
}

pub(super) type Product = Vec<(NodeId, Role)>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CoreKey {
    pub factors: Product,
    pub size: (usize, usize),
    pub shape: Vec<usize>,
    pub depth: u32,
}

impl Builder {
    /// `None` for a kernel with a discrete end, which is only a row or a column.
    pub(super) fn factor(&mut self, kernel: usize) -> Option<Kernel> {
        let (rows, cols) = (self.plan.layout.kernels[kernel].rows, self.plan.layout.kernels[kernel].cols);
        if rows == 1 || cols == 1 {
            return None;
        }
        let products = self.products(self.plan.kernels[kernel].root, 0);
        let shape = self.plan.layout.traits[self.plan.layout.kernels[kernel].end_trait].shape();
        Some(Kernel {
            rows,
            cols,
            terms: products.iter().map(|product| self.term(product, rows, cols, &shape)).collect(),
        })
    }

    pub(super) fn products(&self, id: NodeId, depth: usize) -> Vec<Product> {
        let node = self.plan.graph.node(id);
        let of = |operand: NodeId| self.products(operand, depth + 1);
        let with =
            |products: Vec<Product>, factor| products.into_iter().map(move |product| [product, vec![factor]].concat());
        let products = match (&node.action, &node.operands[..]) {
            _ if self.field(id).is_some() || depth > MAX_DEPTH => Vec::new(),
            (Action::Apply(Op::Binary(Binary::Add)), &[left, right]) => [of(left), of(right)].concat(),
            (Action::Apply(Op::Binary(Binary::Divide)), &[left, right]) => {
                with(of(left), (right, Role::Over)).collect()
            }
            (Action::Apply(Op::Binary(Binary::Multiply)), &[left, right]) => {
                let (left, right) = (of(left), of(right));
                let is_small = left.len().min(right.len()) == 1 || left.len() * right.len() <= MAX_TERMS;
                left.iter()
                    .filter(|_| is_small)
                    .flat_map(|left| right.iter().map(move |right| [&left[..], right].concat()))
                    .collect()
            }
            (Action::Apply(Op::Select), &[test, yes, no]) => match self.field(test) {
                Some(&Field::Scalar(test)) if !test.is_nan() => of(if test == 0.0 { no } else { yes }),
                Some(Field::Source(_) | Field::Target(_)) => {
                    with(of(yes), (test, Role::When)).chain(with(of(no), (test, Role::Unless))).collect()
                }
                _ => Vec::new(),
            },
            _ => Vec::new(),
        };
        if (1..=MAX_SUMMANDS).contains(&products.len()) { products } else { vec![vec![(id, Role::Times)]] }
    }

    /// `shape` has the cells of each trait down the rows, if there are several.
    pub(super) fn term(&mut self, product: &Product, rows: usize, cols: usize, shape: &[usize]) -> Term {
        let [scalars, sources, targets, factors] = self.by_shape(product);
        let source = self.multiply(&sources, self.scale(&scalars), cols);
        let target = (!targets.is_empty()).then(|| self.multiply(&targets, 1.0, rows));
        if factors.is_empty() {
            return Term { target, core: None, source };
        }
        let key = CoreKey {
            factors,
            size: (rows, cols),
            shape: shape.to_vec(),
            depth: Core::depth_under(target.as_ref().map(|target| &target[..])),
        };
        Term { target, core: Some(self.core(&key)), source }
    }

    /// The factors that are scalars, sources, targets and cells.
    pub(super) fn by_shape(&self, product: &Product) -> [Product; 4] {
        [Shape::Scalar, Shape::Source, Shape::Target, Shape::Cell]
            .map(|shape| product.iter().copied().filter(|(node, _)| self.shape_of(&[*node]) == shape).collect())
    }

    pub(super) fn scale(&self, scalars: &Product) -> f64 {
        scalars.iter().fold(1.0, |scale, &(node, role)| role.enter(scale, self.at(node, 0, 0)))
    }

    pub(super) fn core(&mut self, key: &CoreKey) -> Arc<Core> {
        self.cores.get(key).cloned().unwrap_or_else(|| {
            let core = self.new_core(key);
            self.cores.insert(key.clone(), core.clone());
            self.has_built = true;
            core
        })
    }

    pub(super) fn new_core(&self, key: &CoreKey) -> Arc<Core> {
        Arc::new(Core::new(self.program(&key.factors), key.size.0, key.size.1, key.depth).over(key.shape.clone()))
    }

    /// A lone factor stays the same vector, so that projection can see which terms share it.
    pub(super) fn multiply(&self, factors: &[(NodeId, Role)], scale: f64, length: usize) -> Vector {
        if let [(node, Role::Times)] = factors
            && let Some(Field::Source(values) | Field::Target(values)) = self.field(*node).filter(|_| scale == 1.0)
        {
            return values.clone();
        }
        let mut product = vec![0.0; length];
        self.multiply_into(factors, scale, &mut product);
        Arc::new(product)
    }

    pub(super) fn multiply_into(&self, factors: &[(NodeId, Role)], scale: f64, product: &mut [f64]) {
        let mut rest = factors;
        match factors {
            [(node, Role::Times), others @ ..] => {
                sums::write_scaled(self.set, product, scale, self.field(*node).map_or(&[][..], Field::values));
                rest = others;
            }
            _ => product.fill(scale),
        }
        for &(node, role) in rest {
            let values = self.field(node).map_or(&[][..], Field::values);
            match role {
                Role::Times => sums::multiply_each(self.set, product, values),
                Role::Over => sums::divide_each(self.set, product, values),
                _ => {
                    product.iter_mut().zip(values).for_each(|(product, &value)| *product = role.enter(*product, value))
                }
            }
        }
    }

    /// The program for a product of evaluated nodes, each of which multiplies or divides.
    pub(super) fn program(&self, factors: &[(NodeId, Role)]) -> CellProgram {
        self.program_and_positions(factors).0
    }

    /// The same, and the instruction of each node.
    pub(super) fn program_and_positions(&self, factors: &[(NodeId, Role)]) -> (CellProgram, FxHashMap<NodeId, usize>) {
        let (mut instructions, mut positions) =
            (Vec::with_capacity(7), FxHashMap::with_capacity_and_hasher(7, FxBuildHasher));
        let mut product = None;
        for &(node, role) in factors {
            if product.is_none() && role == Role::Over {
                instructions.push(Instruction::Load(Field::Scalar(1.0)));
                product = Some(0);
            }
            let factor = self.emit(node, &mut instructions, &mut positions);
            if let Some(product) = product {
                let op = if role == Role::Over { Binary::Divide } else { Binary::Multiply };
                instructions.push(Instruction::Apply(op.into(), vec![product, factor]));
            }
            product = Some(instructions.len() - 1);
        }
        (CellProgram::new(instructions), positions)
    }

    fn emit(&self, id: NodeId, instructions: &mut Vec<Instruction>, positions: &mut FxHashMap<NodeId, usize>) -> usize {
        if let Some(&position) = positions.get(&id) {
            return position;
        }
        let node = self.plan.graph.node(id);
        let instruction = match (self.field(id), &node.action) {
            (Some(field), _) => Instruction::Load(field.clone()),
            (None, Action::Apply(op)) => Instruction::Apply(
                *op,
                node.operands.iter().map(|&operand| self.emit(operand, instructions, positions)).collect(),
            ),
            (None, Action::Lookup) => match self.field(node.operands[0]) {
                Some(Field::Source(table)) => {
                    Instruction::Lookup(table.clone(), self.emit(node.operands[1], instructions, positions))
                }
                _ => unreachable!("a table is a plain vector"),
            },
            _ => unreachable!("only element-wise operations are computed on demand"),
        };
        instructions.push(instruction);
        positions.insert(id, instructions.len() - 1);
        instructions.len() - 1
    }
}
