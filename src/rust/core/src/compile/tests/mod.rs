//! Tests of the compiler's passes, on tiny models.

mod eviction;
mod lowering;
mod parameters;
mod parser;
mod rewriting;
mod step;

use super::{Answers, Outcome, compile};
use crate::builder::{Builder, Inputs};
use crate::data::{Content, Data, Function};
use crate::error::Result;
use crate::graph::{Facts, NodeId};
use crate::layout::{Domain, Index, KernelOutline, Layout, Outline, Rule};
use crate::model::{KernelSource, Model};
use crate::plan::{FORMULA, Plan};
use crate::simd::InstructionSet;
use crate::syntax::{Expr, Handle, Name};
use crate::threads::Threads;
use parser::parse;
use std::sync::Arc;

/// The mesh of `z`, whose cells are half a unit wide.
const POINTS: [f64; 4] = [0.25, 0.75, 1.25, 1.75];

/// A general model of one state, with a kernel for each text. A text is a formula, then rates, as in `a * g; g = z_1`.
fn model(texts: &[&str]) -> Model {
    let end = (Name::from("z"), vec![Some(Domain { lower: 0.0, upper: 2.0, cells: POINTS.len() })]);
    let outline = |position: usize| KernelOutline {
        name: format!("K{position}").into(),
        family: "CC".into(),
        rule: Rule::Midpoint,
        ends: [end.clone(), end.clone()],
        indices: Vec::new(),
        dropped: Vec::new(),
        ages: Vec::new(),
        max_age: None,
        routes: Vec::new(),
        delay: 0,
    };
    Model {
        outline: Outline {
            kernels: (0..texts.len()).map(outline).collect(),
            states: vec!["z".into()],
            general: true,
            nodes: 4,
            population_per_level: true,
            patches: None,
            seasons: None,
            species: Default::default(),
        },
        kernels: texts.iter().map(|text| kernel(text)).collect(),
        shared: Default::default(),
        parameters: Default::default(),
        environment: Vec::new(),
        overridden: Vec::new(),
        rebuilds: false,
        density_dependent: false,
        simulated: None,
        observed: None,
        compile: true,
        held: Default::default(),
        inheritance: None,
        companions: Vec::new(),
    }
}

fn kernel(text: &str) -> KernelSource {
    let mut parts = text.split("; ");
    let rate = |part: &str| part.split_once(" = ").map(|(name, code)| (name.into(), parse(code))).unwrap();
    KernelSource {
        formula: parse(parts.next().unwrap()),
        rates: parts.map(rate).collect(),
        data: Arc::default(),
        breeding: None,
        dispersion: None,
        evictions: Vec::new(),
        is_survival: false,
        integrate: true,
    }
}

/// Data with a handle of its own.
fn data(content: Content) -> Data {
    static COUNT: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    Data::new(Handle(COUNT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)), content)
}

fn numbers(values: &[f64]) -> Data {
    data(Content::Numbers { values: Arc::new(values.to_vec()), names: None, logical: false })
}

/// A user's function, from a head such as `f(x, by = 2)`.
fn function(head: &str, body: &str) -> Data {
    let mut formals = parse(head).as_call().unwrap().arguments.clone();
    for formal in formals.iter_mut().filter(|formal| formal.name.is_none()) {
        formal.name = std::mem::replace(&mut formal.value, Expr::Missing).as_name().cloned();
    }
    data(Content::Function(Function { builtin: None, package: None, source: Some((formals, parse(body))) }))
}

/// A function that only R can call.
fn opaque_function() -> Data {
    data(Content::Function(Function { builtin: None, package: None, source: None }))
}

impl Model {
    /// Gives every kernel this data.
    fn given(mut self, name: &str, value: Data) -> Self {
        for kernel in &mut self.kernels {
            Arc::make_mut(&mut kernel.data).insert(name.into(), value.clone());
        }
        self
    }

    /// Makes the first kernel one for each of the years 1 and 2.
    fn by_year(mut self) -> Self {
        self.outline.kernels[0].name = "K_yr".into();
        self.outline.kernels[0].indices = vec![Index { name: "yr".into(), levels: vec!["1".into(), "2".into()] }];
        self
    }

    /// `answer` stands in for R.
    fn compiled_with(&self, mut answer: impl FnMut(&Expr) -> Option<Data>) -> Result<Plan> {
        let (layout, mut answers) = (Arc::new(Layout::new(&self.outline)?), Answers::default());
        loop {
            match compile(self, &layout, &answers)? {
                Outcome::Plan(plan, _) => return Ok(*plan),
                Outcome::Questions(questions) => {
                    answers.values.extend(questions.into_iter().map(|question| (question.clone(), answer(&question))));
                }
            }
        }
    }

    fn compiled(&self) -> Plan {
        self.compiled_with(|_| None).unwrap()
    }

    fn error_class(&self) -> &'static str {
        self.compiled_with(|_| None).unwrap_err().class
    }

    fn warning_classes(&self) -> Vec<&'static str> {
        self.compiled().warnings.iter().map(|warning| warning.class).collect()
    }

    fn builder(&self) -> Builder {
        Builder::new(Arc::new(self.compiled()), InstructionSet::fastest())
    }
}

impl Plan {
    fn node_of(&self, kernel: usize, term: &str) -> NodeId {
        self.kernels[kernel].terms.iter().find(|known| *known.name == *term).and_then(|known| known.node).unwrap()
    }

    fn facts_of(&self, term: &str) -> Facts {
        self.graph.facts(self.node_of(0, term))
    }

    /// A term as the passes have rewritten it.
    fn code_of(&self, kernel: usize, term: &str) -> &Expr {
        &self.kernels[kernel].bindings.iter().find(|(name, _)| **name == *term).unwrap().1
    }
}

/// The columns of a sub-kernel, which needs no call to R.
fn columns(builder: &mut Builder, kernel: usize) -> Vec<Vec<f64>> {
    builder.build(&[kernel], Inputs::FIRST_STEP, Threads::ONE).unwrap();
    let mut entries = vec![0.0; POINTS.len().pow(2)];
    builder.kernel(kernel).fill(builder.set, &mut entries);
    entries.chunks(POINTS.len()).map(<[f64]>::to_vec).collect()
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-12 * expected.abs(), "{found} is not {expected}");
}

/// `entry` takes the size now and the next size.
#[track_caller]
fn assert_entries(builder: &mut Builder, kernel: usize, entry: impl Fn(f64, f64) -> f64) {
    for (column, now) in columns(builder, kernel).into_iter().zip(POINTS) {
        for (found, next) in column.into_iter().zip(POINTS) {
            assert_close(found, entry(now, next));
        }
    }
}
