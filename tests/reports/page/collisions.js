// Labels that overlap one another, leave their drawing, or lie under a stream or a unit that is not their own.
() => [...document.querySelectorAll("svg")].flatMap((svg) => {
  const frame = svg.getBoundingClientRect(), found = [];
  const boxes = (what) => [...svg.querySelectorAll(what)].map((node) => [node, node.getBoundingClientRect()]);
  const meet = (a, b) => a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 2 && b.top < a.bottom - 2;
  const dots = [...svg.querySelectorAll(".stream path")].flatMap((path) => {
    const matrix = path.getScreenCTM();
    return Array.from({ length: path.getTotalLength() / 6 }, (_, k) => path.getPointAtLength(6 * k).matrixTransform(matrix));
  });
  const texts = boxes("text"), units = boxes(".unit > rect, .unit > polygon");
  const under = (box) => dots.some((p) => p.x > box.left + 3 && p.x < box.right - 3 && p.y > box.top + 3 && p.y < box.bottom - 3);
  texts.forEach(([text, box], k) => {
    const outside = box.left < frame.left - 1 || box.right > frame.right + 1 || box.top < frame.top - 1 || box.bottom > frame.bottom + 1;
    if (outside || under(box) || texts.slice(0, k).some(([, other]) => meet(box, other))
        || units.some(([unit, other]) => unit.parentNode !== text.parentNode && meet(box, other))) found.push(text.textContent);
  });
  return [...found, ...units.filter(([, box]) => under(box)).map(([unit]) => unit.parentNode.textContent)];
})
