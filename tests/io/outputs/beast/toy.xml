<beast>
  <parameter id="mu" value="30.0"/>
  <parameter id="rate" value="1.0 1.0" lower="0.0"/>
  <operators id="operators">
    <randomWalkOperator windowSize="1.0" weight="1"><parameter idref="mu"/></randomWalkOperator>
    <scaleOperator scaleFactor="0.5" weight="1"><parameter idref="rate"/></scaleOperator>
  </operators>
  <mcmc id="mcmc" chainLength="10000" autoOptimize="true">
    <joint id="joint">
      <prior id="prior">
        <normalPrior mean="2.0" stdev="1.0"><parameter idref="mu"/></normalPrior>
        <exponentialPrior mean="0.0001" offset="0.0"><parameter idref="rate"/></exponentialPrior>
      </prior>
      <likelihood id="likelihood">
        <dummyModel><parameter idref="mu"/><parameter idref="rate"/></dummyModel>
      </likelihood>
    </joint>
    <operators idref="operators"/>
    <log logEvery="100" fileName="toy.log" overwrite="true">
      <joint idref="joint"/>
      <parameter idref="mu"/>
      <parameter idref="rate"/>
    </log>
  </mcmc>
</beast>
