// The brush's strokes on one picture, with the history for Ctrl-Z.

export class Paint {
  strokes = { inpaint: [], deblur: [] }; // by the step that they are for
  #earlier = [];
  #undone = [];

  add(layer, stroke) {
    this.#change(layer, [...this.strokes[layer], stroke]);
  }

  clear(layer) {
    if (this.strokes[layer].length) this.#change(layer, []);
  }

  undo() {
    this.#move(this.#earlier, this.#undone);
  }

  redo() {
    this.#move(this.#undone, this.#earlier);
  }

  #change(layer, strokes) {
    this.#earlier.push(this.strokes);
    this.#undone = [];
    this.strokes = { ...this.strokes, [layer]: strokes };
  }

  #move(from, to) {
    if (!from.length) return;
    to.push(this.strokes);
    this.strokes = from.pop();
  }
}
